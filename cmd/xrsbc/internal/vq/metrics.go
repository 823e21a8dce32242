package vq

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// metrics is one side's values, under the names that a call's record uses.
// Numbers are float64, and what is unknown is absent.
type metrics = map[string]any

// parameter is one TOKEN=value of a metrics line (RFC 6035 §4.6.1).
type parameter struct {
	line, token, name string
	format            format
}

// format converts a value to and from its text. Both report false for a value
// that the grammar does not allow.
type format interface {
	read(text string) (any, bool)
	write(value any) (string, bool)
}

var (
	percent      = number{0, 100, 2}
	milliseconds = number{0, 65535, 0}
	period       = number{0, 3_600_000, 0}
	level        = number{-99, 99, 0}
	rating       = number{0, 120, 0}
	// score leaves out 0, which phones write for unknown.
	score = number{1, 5, 2}
)

// parameters are in the order of the grammar.
var parameters = []parameter{
	{"SessionDesc", "PD", "codec", word{}},
	{"SessionDesc", "SR", "clock_rate", number{1, 999_999, 0}},
	{"SessionDesc", "PPS", "packets_per_second", number{1, 99_999, 0}},
	{"SessionDesc", "PLC", "concealment", choice{nil, "disabled", "enhanced", "standard"}},
	{"JitterBuffer", "JBA", "jitter_buffer_adaptive", choice{nil, nil, false, true}},
	{"JitterBuffer", "JBR", "jitter_buffer_rate", number{0, 15, 0}},
	{"JitterBuffer", "JBN", "jitter_buffer_nominal_ms", milliseconds},
	{"JitterBuffer", "JBM", "jitter_buffer_maximum_ms", milliseconds},
	{"JitterBuffer", "JBX", "jitter_buffer_absolute_maximum_ms", milliseconds},
	{"PacketLoss", "NLR", "loss_rate_percent", percent},
	{"PacketLoss", "JDR", "discard_rate_percent", percent},
	{"BurstGapLoss", "BLD", "burst_density_percent", percent},
	{"BurstGapLoss", "BD", "burst_duration_ms", period},
	{"BurstGapLoss", "GLD", "gap_density_percent", percent},
	{"BurstGapLoss", "GD", "gap_duration_ms", period},
	{"BurstGapLoss", "GMIN", "gmin", number{1, 255, 0}},
	{"Delay", "RTD", "round_trip_ms", milliseconds},
	{"Delay", "ESD", "end_system_delay_ms", milliseconds},
	{"Delay", "OWD", "one_way_delay_ms", milliseconds},
	{"Delay", "SOWD", "symmetric_one_way_delay_ms", milliseconds},
	{"Delay", "IAJ", "jitter_ms", milliseconds},
	{"Delay", "MAJ", "mean_absolute_jitter_ms", milliseconds},
	{"Signal", "SL", "signal_level_dbm0", level},
	{"Signal", "NL", "noise_level_dbm0", level},
	{"Signal", "RERL", "echo_return_loss_db", number{0, 126, 0}}, // 127 is block 7's unknown
	{"QualityEst", "RLQ", "r_factor_lq", rating},
	{"QualityEst", "RCQ", "r_factor_cq", rating},
	{"QualityEst", "MOSLQ", "mos_lq", score},
	{"QualityEst", "MOSCQ", "mos_cq", score},
	{"QualityEst", "QoEEstAlg", "algorithm", word{}},
}

// number is a value in a range, written with so many decimals.
type number struct {
	least, most float64
	decimals    int
}

func (n number) allows(v float64) bool { return v >= n.least && v <= n.most }

func (n number) read(text string) (any, bool) {
	first, _, _ := strings.Cut(text, ";") // SR may list several rates.
	v, err := strconv.ParseFloat(strings.Replace(first, ",", ".", 1), 64)
	return v, err == nil && n.allows(v)
}

func (n number) write(value any) (string, bool) {
	v, err := strconv.ParseFloat(fmt.Sprint(value), 64) // Records hold numbers of several types.
	if math.Round(v*math.Pow10(n.decimals)) == 0 {
		v = 0 // not -0
	}
	return strconv.FormatFloat(v, 'f', n.decimals, 64), err == nil && n.allows(v)
}

// choice is a code, by its place in the list. Nil stands for unknown.
type choice []any

func (c choice) read(text string) (any, bool) {
	code, err := strconv.ParseUint(text, 10, 8)
	if err != nil || int(code) >= len(c) {
		return nil, false
	}
	return c[code], c[code] != nil
}

func (c choice) write(value any) (string, bool) {
	code := slices.Index(c, value)
	return strconv.Itoa(code), code >= 0
}

// word is a name, such as a codec's.
type word struct{}

func (word) read(text string) (any, bool) {
	text = printable(strings.Trim(text, `"`))
	return text, text != ""
}

func (word) write(value any) (string, bool) {
	text, _ := value.(string)
	return printable(text), text != ""
}

// maxText is far above any real Call-ID or URI, and keeps a report in one datagram.
const maxText = 256

// printable returns text from the network as one word of ASCII, which can
// neither start a line nor add a parameter.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' {
			return '?'
		}
		return r
	}, text[:min(len(text), maxText)])
}
