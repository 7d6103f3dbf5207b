"""The command line. These modules import anything heavy inside the command that needs it."""
