"""`pulsetrace accept`, and the guard that holds each scheduled run against the accepted one."""
