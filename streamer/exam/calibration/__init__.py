"""`calibrate`: measures a rig's display, and writes a page for the lab's file."""
