"""The supervisor: it looks at the signals once per hop and retunes the kernel."""
