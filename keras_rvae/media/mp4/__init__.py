"""Put new sound into an MP4 or a MOV (ISO/IEC 14496-12) without remuxing, which keeps only what FFmpeg knows."""
