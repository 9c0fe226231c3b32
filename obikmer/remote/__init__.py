"""The file systems that are on servers, and what they share: URLs, credentials and retries."""
