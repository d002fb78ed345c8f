"""From bytes to records: decoding, batches, merging by time, routing and rejections."""
