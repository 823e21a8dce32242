// Package defaults holds the settings that apply where none is given. The public
// packages and the configuration file share them, so that the two cannot differ.
package defaults

import "time"

// For package sip.
const (
	Calls             = 20_000
	Connections       = 4096
	RequestsPerSecond = 5000
	T1                = 500 * time.Millisecond
	Ring              = 3 * time.Minute
	MaxDuration       = 12 * time.Hour
	MinSessionExpires = 90 * time.Second
)

// For package mediarelay.
const (
	MinPort      = 10000
	MaxPort      = 29999
	MediaTimeout = time.Minute
	HoldTimeout  = time.Hour
	BPFFS        = "/sys/fs/bpf"
	// Lease is long enough to mend a bad upgrade, and short enough that a dead
	// node does not carry calls which nobody can end.
	Lease = 5 * time.Minute
)

// For package meter.
const (
	Gmin          = 16
	BufferNominal = 40 * time.Millisecond
	BufferMaximum = 200 * time.Millisecond
)

// For package store.
const (
	MaxAge            = 30 * 24 * time.Hour
	MaxBytes          = 10 << 30
	RedisPrefix       = "xrsbc"
	RedisStreamLength = 100_000
	RedisTTL          = 24 * time.Hour
	RedisTimeout      = 5 * time.Second
	RedisRecheck      = 30 * time.Second
)
