"""What a run keeps on disk: its folder, checkpoints, journals and the log of solver calls."""
