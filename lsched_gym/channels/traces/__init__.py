"""Reading users' files into tables of readings. Nothing here knows of fading."""
