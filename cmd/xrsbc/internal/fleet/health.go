// Package fleet says how a node is, and lets the nodes that share a Redis see one another.
package fleet

import (
	"runtime/debug"
	"time"
)

// Health is a node as the operator sees it in a list of nodes.
type Health struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// Role is "single", or in a pair "active" or "standby".
	Role  string `json:"role"`
	State State  `json:"state"`
	// SeenAt is when the node said all this, by its own clock.
	SeenAt time.Time `json:"seen_at"`
	Ready  bool      `json:"ready"`
	// LiveCalls is nil unless the node is Up.
	LiveCalls *int      `json:"live_calls"`
	Troubles  []Trouble `json:"troubles"`
	// TroublesOmitted counts those that did not fit in a heartbeat.
	TroublesOmitted int `json:"troubles_omitted"`
}

// State says whether a node is heard from.
type State string

// A Stopped node said that it was going. A Silent one did not: it has died, or lost Redis.
const (
	Up      State = "up"
	Silent  State = "silent"
	Stopped State = "stopped"
)

// Trouble is something that is wrong now.
type Trouble struct {
	Kind Kind `json:"kind"`
	// Trunk is nil if the trouble is the node's own.
	Trunk *string `json:"trunk"`
	// Detail says it all in one sentence.
	Detail string `json:"detail"`
}

// Kind is the kind of a Trouble.
type Kind string

// The kinds of trouble.
const (
	TrunkDown    Kind = "trunk_down"
	Unregistered Kind = "unregistered"
	Store        Kind = "store"
	Unprotected  Kind = "unprotected"
	Demoted      Kind = "demoted"
	TargetDown   Kind = "target_down"
	Redis        Kind = "redis"
	MediaPath    Kind = "media_path"
)

// Kinds lists them, the gravest first.
var Kinds = []Kind{TrunkDown, Unregistered, Store, Unprotected, Demoted, TargetDown, Redis, MediaPath}

// Version is the tag or commit that the Go tool stamped into the binary.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
