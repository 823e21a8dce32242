package vq

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// report is what a phone says of one stream of a call.
type report struct {
	callID string
	// ssrc is the phone's own, if hasSSRC.
	ssrc    uint32
	hasSSRC bool
	// final marks the report of a call's end, and alert that of a passing fault.
	final, alert bool
	// sides holds metrics under "local" and "remote".
	sides map[string]metrics
}

var assignment = regexp.MustCompile(`(\w+)[ \t]*=[ \t]*("[^"]*"|[^\s=]+)(?:\s|$)`)

// parse reads a report leniently, because phones and the RFC's own examples break
// its grammar. Order, letter case and folding do not matter, and a value that
// makes no sense is left out.
func parse(body []byte) (*report, error) {
	r := &report{sides: map[string]metrics{}}
	var known bool
	var name, dialog string
	side := "local"
	text := strings.TrimPrefix(string(body), "\ufeff")
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		// A line with no name of its own goes on with the one before.
		before, value, _ := strings.Cut(line, ":")
		if strings.Contains(before, "=") {
			value = line
		} else {
			name = strings.ToLower(strings.TrimSpace(before))
		}
		switch value = strings.TrimSpace(value); name {
		case "vqsessionreport", "vqintervalreport", "vqalertreport":
			known, r.alert = true, name == "vqalertreport"
			r.final = strings.EqualFold(value, "CallTerm")
		case "callid":
			r.callID = value
		case "dialogid":
			if id, _, _ := strings.Cut(value, ";"); dialog == "" {
				dialog = strings.TrimSpace(id)
			}
		case "localmetrics", "remotemetrics":
			side = strings.TrimSuffix(name, "metrics")
		default:
			r.readParameters(name, value, side)
		}
	}
	if r.callID == "" {
		r.callID = dialog
	}
	r.callID = strings.Clone(r.callID)
	switch {
	case !known:
		return nil, errors.New("not a voice quality report")
	case r.callID == "" || len(r.callID) > maxText:
		return nil, errors.New("no usable Call-ID")
	}
	return r, nil
}

func (r *report) readParameters(line, text, side string) {
	for _, match := range assignment.FindAllStringSubmatch(text, -1) {
		token, written := match[1], strings.Clone(match[2])
		if line == "localaddr" && strings.EqualFold(token, "SSRC") {
			r.ssrc, r.hasSSRC = parseSSRC(written)
		}
		i := slices.IndexFunc(parameters, func(p parameter) bool { return strings.EqualFold(p.token, token) })
		if i < 0 {
			continue
		}
		if value, ok := parameters[i].format.read(written); ok {
			if r.sides[side] == nil {
				r.sides[side] = metrics{}
			}
			r.sides[side][parameters[i].name] = value
		}
	}
}

// parseSSRC reads the grammar's 0x form, Linphone's decimal, and the bare
// hexadecimal of the RFC's examples.
func parseSSRC(text string) (uint32, bool) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return uint32(n), true
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(text), "0x"), 16, 32)
	return uint32(n), err == nil
}
