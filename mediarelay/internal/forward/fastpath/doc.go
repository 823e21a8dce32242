// Package fastpath loads and drives the eBPF program that forwards RTP on
// Linux. It knows flows and observations, and nothing of calls.
//
// The compiled program is committed. After a change to relay.c, run go
// generate, which needs clang, llvm-strip and libbpf's headers.
package fastpath

// Version 3 has the atomic fetch. Without CAP_PERFMON, a number may not reuse a pointer's place on the stack.
//
//go:generate go run github.com/cilium/ebpf/cmd/bpf2go -target bpfel -tags linux -type observation -type tuple -type rule relay relay.c -- -mcpu=v3 -mllvm -no-stack-slot-sharing -Wall -Werror -fno-strict-aliasing -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
//go:generate sh -c "sha256sum relay.c relay_bpfel.go relay_bpfel.o > relay.sha256"
