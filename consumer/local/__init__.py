"""What runs on one machine with no deployment: throwaway servers, made-up readings, the demo."""
