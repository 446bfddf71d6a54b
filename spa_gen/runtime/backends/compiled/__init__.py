"""From a tape to machine code with vector instructions, by way of LLVM."""
