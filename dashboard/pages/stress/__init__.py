"""The VIX page: its tabs, its wording, and its charts."""
