package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// secret is text that is kept exactly as written, spaces included.
type secret string

func asStrings[T ~string](values []T) (texts []string) {
	for _, v := range values {
		texts = append(texts, string(v))
	}
	return texts
}

const day = 24 * time.Hour

// parseDuration reads a Go duration, or a whole number of days.
func parseDuration(text string, d *time.Duration) error {
	s := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	parsed, err := time.ParseDuration(s)
	if digits, ok := strings.CutSuffix(s, "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		parsed = time.Duration(days) * day
	}
	if err != nil || parsed < 0 {
		return errors.New("not a duration; write a number and a unit, as in 40ms, 30s, 5m, 12h or 30d")
	}
	*d = parsed
	return nil
}

// size is a number of bytes.
type size int64

func (s *size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	// The library ignores commas, and would read 1,5GB as 15GB.
	if err != nil || n > math.MaxInt64 || strings.Contains(string(text), ",") {
		return errors.New("not a size; write a number and a unit, as in 500MB or 1.5GiB")
	}
	*s = size(n)
	return nil
}

// portRange is the ports that media may use.
type portRange struct{ min, max uint16 }

func (r *portRange) UnmarshalText(text []byte) error {
	const oneCall = 4 // RTP and RTCP on each of two legs
	first, last, _ := strings.Cut(string(text), "-")
	low, lowErr := strconv.ParseUint(strings.TrimSpace(first), 10, 16)
	high, highErr := strconv.ParseUint(strings.TrimSpace(last), 10, 16)
	// RTP takes the even port of a pair (RFC 3550 §11).
	if lowErr != nil || highErr != nil || low < 1024 || low+low%2+oneCall-1 > high {
		return errors.New("not a usable port range; write LOW-HIGH within 1024-65535, " +
			"with room for two even-odd pairs for each call, as in 10000-29999")
	}
	*r = portRange{uint16(low), uint16(high)}
	return nil
}

// headerName is the name of a SIP header, or its start and a star.
type headerName string

var sipToken = regexp.MustCompile("^[A-Za-z0-9.!%_+`'~-]*[*]?$") // RFC 3261 §25.1

func (h *headerName) UnmarshalText(text []byte) error {
	if len(text) == 0 || !sipToken.Match(text) {
		return errors.New("not a header's name; write the name alone, as in X-Account, or its start and a star, as in X-*")
	}
	*h = headerName(text)
	return nil
}

// digits is part of a called number, or of any other user of a SIP URI.
type digits string

var userPart = regexp.MustCompile(`^[A-Za-z0-9+*#._~-]*$`)

func (d *digits) UnmarshalText(text []byte) error {
	if !userPart.Match(text) {
		return errors.New("not part of a number; use digits, letters and + * # . _ ~ - with no spaces or patterns")
	}
	*d = digits(text)
	return nil
}

// routePrefix is digits in which a star may be escaped, to show that it is no wildcard.
type routePrefix string

func (p *routePrefix) UnmarshalText(text []byte) error {
	*p = routePrefix(text)
	return new(digits).UnmarshalText([]byte(strings.NewReplacer("%2A", "*", "%2a", "*").Replace(string(text))))
}
