"""From a medium to data: equation, detector, recording and material, composed."""
