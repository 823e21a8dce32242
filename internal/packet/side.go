package packet

import "github.com/xrsbc/xrsbc/store/record"

// Side is one of the two parties to a call. It can index an array of two.
type Side uint8

// The sides of a call.
const (
	Caller Side = iota
	Callee
)

// Sides holds both sides, to range over.
var Sides = [...]Side{Caller, Callee}

// Other returns the opposite side.
func (s Side) Other() Side { return s ^ 1 }

// Role returns the side's name in a record.
func (s Side) Role() record.Role {
	if s == Caller {
		return record.Caller
	}
	return record.Callee
}

// String returns "caller" or "callee".
func (s Side) String() string { return string(s.Role()) }
