package xr

import "github.com/xrsbc/xrsbc/internal/inrecord"

// values is a decoded block.
type values = map[string]any

// Optional is a value that a block may leave unknown. Value is then zero.
type Optional[T comparable] struct {
	Value T
	Known bool
}

func optional[T comparable](known bool, v T) Optional[T] {
	if !known {
		return Optional[T]{}
	}
	return Optional[T]{v, true}
}

func (o Optional[T]) orNil() any { return when(o.Known, o.Value) }

// Fixed-point times: units in one second.
const (
	shortTimeUnits = 1 << 16 // 16:16
	longTimeUnits  = 1 << 32 // 32:32
)

// number reads a field in which every value is real.
func (f field) number(b Block) int64 { return int64(f.get(b)) }

// inRange reports whether a field holds neither all ones, for unavailable, nor
// the value below that, for over range.
func (f field) inRange(b Block) bool { return f.get(b) < f.ones()-1 }

// count reads a field that has both of those sentinels.
func (f field) count(b Block) any { return when(f.inRange(b), f.number(b)) }

// ms reads a time that is counted in the given units per second, if they are known.
func (f field) ms(b Block, perSecond float64) any {
	return when(perSecond > 0, milliseconds(float64(f.get(b)), perSecond))
}

// shortTime and longTime are ms for a fixed-point field in which all ones means unavailable.
func (f field) shortTime(b Block) any { return when(f.get(b) != f.ones(), f.ms(b, shortTimeUnits)) }
func (f field) longTime(b Block) any  { return when(f.get(b) != f.ones(), f.ms(b, longTimeUnits)) }

// percent reads a fraction of whole. More than the whole is unknown.
func (f field) percent(b Block, whole uint64) any {
	return when(f.get(b) <= whole, inrecord.Round(100*float64(f.get(b))/float64(whole), 2))
}

// name reads an enumeration. Values without a name are unknown.
func (f field) name(b Block, names ...string) any {
	if v := f.get(b); v < uint64(len(names)) && names[v] != "" {
		return names[v]
	}
	return nil
}

func scopeName(b Block) any { return scopeFlag.name(b, "", "sampled", "interval", "cumulative") }

func when(known bool, v any) any {
	if !known {
		return nil
	}
	return v
}

func milliseconds(units, perSecond float64) float64 { return inrecord.Round(1000*units/perSecond, 3) }

// prefixed names the values of one variant of a type.
func prefixed(prefix string, v values) values {
	named := make(values, len(v))
	for key, value := range v {
		named[prefix+"_"+key] = value
	}
	return named
}
