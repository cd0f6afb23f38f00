"""Speed targets, each a ratio measured side by side in one run. See docs/performance.md."""
