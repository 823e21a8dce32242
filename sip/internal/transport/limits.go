package transport

import "time"

const (
	// socketBuffer holds a few thousand datagrams through a pause in reading.
	// The system may grant less (net.core.rmem_max on Linux).
	socketBuffer = 4 << 20
	// maxBatch is how many datagrams are read at once. Each has a buffer of 64 kB.
	maxBatch = 16
	// turnInterval is how long an emptied socket is left to fill. It is nothing beside T1.
	turnInterval = 2 * time.Millisecond
	// defaultConnectTimeout allows three SYNs, and leaves time to fail over.
	defaultConnectTimeout = 5 * time.Second
	// retryPause keeps a failing listener from spinning.
	retryPause = 50 * time.Millisecond
	// warningInterval is the least time between two warnings in the log.
	warningInterval = 5 * time.Second
)

// limits bounds what connections can cost.
type limits struct {
	perSource int           // connections that one IP address opened
	dialled   int           // connections that we opened; apart, so that a flood cannot use them up
	queued    int           // bytes waiting on one connection
	write     time.Duration // for the peer to take what is waiting
	partial   time.Duration // from a message's first byte to its last
	idle      time.Duration // with nothing received
	closing   time.Duration // for queued messages to leave at Close
}

var defaultLimits = limits{
	perSource: 2048, // some switches open one for each call
	dialled:   2048,
	queued:    2 << 20, // about 2,000 messages
	write:     10 * time.Second,
	partial:   10 * time.Second,
	idle:      time.Hour, // twice the usual session interval
	closing:   time.Second,
}
