"""The methods to beat: RARE, MUSIC, sparse recovery and beamforming."""
