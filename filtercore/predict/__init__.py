"""From a filtered field to forecasts and maps."""
