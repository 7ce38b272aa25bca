"""What the papers cite or take for granted, and do not describe."""
