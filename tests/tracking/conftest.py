from ..kernel.conftest import instruction_set

__all__ = ["instruction_set"]
