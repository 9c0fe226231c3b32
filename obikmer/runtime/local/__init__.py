"""The executors of one machine, which open no port."""
