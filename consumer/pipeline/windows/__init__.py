"""From records to closed periods: event time, sums and rejections."""
