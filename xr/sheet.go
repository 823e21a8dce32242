package xr

// A sheet is a block that is being read or made. A layout is a function that tells it
// each figure's name, field and measured value, and serves for both.
type sheet struct {
	// Measurement is blank if the block is being read, and values nil if it is being made.
	*Measurement
	values values
	b      Block
}

var unmeasured Measurement

// one is the maker of most types: a single block, filled in by the layout.
func (o order) one() []Block { return o.each(0) }

// each returns a block for each of the given variants.
func (o order) each(variants ...uint64) (blocks []Block) {
	for _, variant := range variants {
		b := o.block(noScope, 0)
		o.kind.variant.set(b, variant)
		o.kind.layout(sheet{Measurement: o.Measurement, b: b})
		blocks = append(blocks, b)
	}
	return blocks
}

// has describes a figure by how its field is read, and what is to be stored there.
func (s sheet) has(name string, f field, read func(field, Block) any, stored uint64) {
	if s.values == nil {
		f.set(s.b, stored)
	} else if name != "" {
		s.values[name] = read(f, s.b)
	}
}

func (s sheet) scope(made scope) {
	s.has("scope", scopeFlag, func(_ field, b Block) any { return scopeName(b) }, uint64(made))
}

func (s sheet) flag(name string, f field, on bool) {
	var stored uint64
	if on {
		stored = 1
	}
	s.has(name, f, func(f field, b Block) any { return f.isSet(b) }, stored)
}

// number describes a field in which every value is real.
func (s sheet) number(name string, f field, v int64) {
	s.has(name, f, func(f field, b Block) any { return f.number(b) }, f.nearest(v))
}

// count describes a field that has values for unavailable and over range.
func (s sheet) count(name string, f field, v int64, known bool) {
	s.has(name, f, field.count, f.nearestCount(v, known))
}
