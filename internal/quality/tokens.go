package quality

import (
	"slices"
	"strconv"

	"github.com/xrsbc/xrsbc/xr"
)

// maxTokens is twice the registry. It bounds a list that a peer could grow by
// inventing tokens or block types.
const maxTokens = 64

// Tokens is a sorted set of rtcp-xr token names.
type Tokens []string

// Add puts a name into the set, if there is room.
func (t *Tokens) Add(name string) {
	if i, found := slices.BinarySearch(*t, name); !found && len(*t) < maxTokens {
		*t = slices.Insert(*t, i, name)
	}
}

// AddBlock adds the name of a block's type. Block 14 is left out, as it only
// accompanies others.
func (t *Tokens) AddBlock(b xr.Block) {
	if b.Type() != xr.TypeMeasurementInfo {
		t.Add(TokenName(b.Type()))
	}
}

// TokenName returns a type's token, or "block-N" if it has none.
func TokenName(t xr.Type) string {
	if token := t.Token(); token != "" {
		return token
	}
	return "block-" + strconv.Itoa(int(t))
}
