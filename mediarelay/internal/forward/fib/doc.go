// Package fib asks Linux how it would route and translate a UDP socket's packets, and notices
// when the answer may have changed. The eBPF helper that does this is for GPL
// programs only, and works only on hosts that forward IP.
package fib
