"""The one way in for data: channels, good spans, modality transforms and GFP."""
