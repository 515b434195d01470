"""Constants, errors and file handling that every other room shares."""
