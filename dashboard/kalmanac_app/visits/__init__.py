"""What a visitor to the dashboard has: their files, studies, settings and links."""
