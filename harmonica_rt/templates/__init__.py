"""The mathematics of templates, filters and thresholds that calibration, adapting and the pose share."""
