"""What is known or assumed of the medium: constraints and regularisers."""
