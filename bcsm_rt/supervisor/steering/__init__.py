"""What should the kernel do next?"""
