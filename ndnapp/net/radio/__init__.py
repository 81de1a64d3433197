"""Pipes to the other stations of a half-duplex radio channel, through a KISS modem."""
