"""Find clipping, gaps and clicks in one channel, and fill them with the most probable speech."""
