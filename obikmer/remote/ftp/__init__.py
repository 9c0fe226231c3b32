"""FTP, as public archives serve it: few connections, links, and transfers that break."""
