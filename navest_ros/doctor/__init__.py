"""What is wrong with a robot's sensors (docs/troubleshooting.md). The command is the interface."""
