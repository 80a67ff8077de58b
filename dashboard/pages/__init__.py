"""Each page is a function from a monitor and a view to blocks of content."""
