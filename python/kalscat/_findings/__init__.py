"""What a finished run says about its data. Nothing here steers a run."""
