package saved

import (
	"bytes"
	"fmt"
	"strconv"
)

// Envelope marks a call's state with its format and version. A field may be added
// to a format, but any other change needs a new version and must still read the old ones.
type Envelope struct {
	Format  string
	Version int
	// Inline chooses between the two layouts that are on disks. If it is set, the
	// state is a line of JSON that starts with "format" and "version", and then an
	// attachment. If not, it is a line such as "ng 1", and then JSON.
	Inline bool
}

// Seal returns the state that describe holds. attach appends an Inline state's attachment.
func (e Envelope) Seal(describe func(*Object), attach func([]byte) []byte) []byte {
	return build(func(b []byte) []byte {
		if e.Inline {
			return attach(append(Append(b, e.around(describe)), '\n'))
		}
		return Append(fmt.Appendf(b, "%s %d\n", e.Format, e.Version), describe)
	})
}

// Open reads what Seal wrote, and returns any attachment.
func (e Envelope) Open(state []byte, describe func(*Object)) (attachment []byte, err error) {
	line, rest, _ := bytes.Cut(state, []byte("\n"))
	var found Envelope
	if e.Inline {
		attachment, err = rest, Unmarshal(line, found.around(describe))
	} else {
		format, version, _ := bytes.Cut(line, []byte(" "))
		found.Format = string(format)
		found.Version, _ = strconv.Atoi(string(version)) // 0 is no version
		err = Unmarshal(rest, describe)
	}
	switch {
	case found.Format == e.Format && found.Version != e.Version:
		return nil, fmt.Errorf("its state has version %d, and only %d is known", found.Version, e.Version)
	case err != nil:
		return nil, fmt.Errorf("its state is unreadable: %w", err)
	case found.Format != e.Format:
		return nil, fmt.Errorf("its state is not in the format %q", e.Format)
	}
	return attachment, nil
}

// around describes the format and the version first, so that they are read even if the rest cannot be.
func (e *Envelope) around(describe func(*Object)) func(*Object) {
	return func(o *Object) {
		o.Has(Fields{{"format", &e.Format}, {"version", &e.Version}})
		describe(o)
	}
}
