"""What a participant is asked to do in a calibration, and how well that goes. It has no sockets or clocks."""
