"""The harness: experiments, their studies, and the report. The library never imports it."""
