// Package setting holds what the public packages and the configuration file must
// agree on: the value that applies where none is given, and how a choice is named.
package setting

import "time"

// For package sip.
const (
	DefaultCalls             = 20_000
	DefaultConnections       = 4096
	DefaultRequestsPerSecond = 5000
	DefaultT1                = 500 * time.Millisecond
	DefaultRing              = 3 * time.Minute
	DefaultMaxDuration       = 12 * time.Hour
	DefaultMinSessionExpires = 90 * time.Second
	DefaultRegisterExpires   = 10 * time.Minute
	DefaultDemoteCalls       = 20
	DefaultTrialPercent      = 10
)

// For package mediarelay.
const (
	DefaultMinPort      = 10000
	DefaultMaxPort      = 29999
	DefaultMediaTimeout = time.Minute
	DefaultHoldTimeout  = time.Hour
	DefaultBPFFS        = "/sys/fs/bpf"
	// DefaultLease is long enough to mend a bad upgrade, and short enough that a dead
	// node does not carry calls which nobody can end.
	DefaultLease = 5 * time.Minute
)

// For package meter.
const (
	DefaultGmin          = 16
	DefaultBufferNominal = 40 * time.Millisecond
	DefaultBufferMaximum = 200 * time.Millisecond
)

// For package store.
const (
	DefaultMaxAge            = 30 * 24 * time.Hour
	DefaultMaxBytes          = 10 << 30
	DefaultRedisPrefix       = "xrsbc"
	DefaultRedisStreamLength = 100_000
	DefaultRedisTTL          = 24 * time.Hour
	DefaultRedisTimeout      = 5 * time.Second
	DefaultRedisGroupTimeout = time.Hour
	DefaultRedisRecheck      = 30 * time.Second
)
