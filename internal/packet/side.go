package packet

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

// String returns "caller" or "callee".
func (s Side) String() string {
	if s == Caller {
		return "caller"
	}
	return "callee"
}
