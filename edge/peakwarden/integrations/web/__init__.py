"""The web server: the page, its controls and history, and the routes for monitoring."""
