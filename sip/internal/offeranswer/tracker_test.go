package offeranswer

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
)

// diary is a media session that notes what it is asked, and puts a description in capitals.
type diary []string

func (d *diary) note(what string, sdp []byte) ([]byte, error) {
	if string(sdp) == "bad" {
		return nil, errors.New("unusable")
	}
	*d = append(*d, what+":"+string(sdp))
	return []byte(strings.ToUpper(string(sdp))), nil
}

func (d *diary) Offer(_ mediarelay.Side, sdp []byte) ([]byte, error)  { return d.note("offer", sdp) }
func (d *diary) Answer(_ mediarelay.Side, sdp []byte) ([]byte, error) { return d.note("answer", sdp) }
func (d *diary) Rollback()                                            { *d = append(*d, "rollback") }

// play runs steps of the form "sender status method cseq fork body => outcome media...".
// The sender is a or b, and a dash stands for nothing.
func play(t *testing.T, script string) {
	t.Helper()
	var media diary
	tracker := New(&media)
	for step := range strings.Lines(strings.TrimSpace(script)) {
		given, want, _ := strings.Cut(step, "=>")
		f := strings.Fields(given)
		m := Message{Method: f[2], Fork: strings.Trim(f[4], "-")}
		if f[0] == "b" {
			m.From = mediarelay.Callee
		}
		m.Status, _ = strconv.Atoi(f[1])
		_, _ = fmt.Sscan(f[3], &m.CSeq)
		if f[5] != "-" {
			m.ContentType, m.Body = "application/sdp", []byte(f[5])
		}
		media = nil
		v := tracker.Forward(m)
		outcome := string(v.Body)
		switch {
		case v.EndsCall:
			outcome = fmt.Sprint("end", v.Refusal.Status)
		case v.Refusal != nil:
			outcome = fmt.Sprint(v.Refusal.Status)
		case outcome == "":
			outcome = "-"
		case strings.Contains(outcome, "0.0.0.0"):
			outcome = "withheld"
		}
		if got := strings.Join(append([]string{outcome}, media...), " "); got != strings.TrimSpace(want) {
			t.Fatalf("%s: got %s", strings.TrimSpace(step), got)
		}
	}
}

func TestTracker(t *testing.T) {
	const answered = `a - INVITE 1 - o => O offer:o
		b 200 INVITE 1 x p => P answer:p
		a - ACK 1 x - => -
		`
	for name, script := range map[string]string{
		"repeats": `a - INVITE 1 - o => O offer:o
			a - INVITE 1 - o => O
			b 100 INVITE 1 - - => -
			b 200 INVITE 1 x p => P answer:p
			a - ACK 1 x o => -
			b 200 INVITE 1 x p => P`,
		"late offer": `a - INVITE 1 - - => -
			b 200 INVITE 1 x o => O offer:o
			a - ACK 1 x p => P answer:p
			b 200 INVITE 1 x o => O
			a - ACK 1 x p => P`,
		"late offer with no answer": `a - INVITE 1 - - => -
			b 200 INVITE 1 x o => O offer:o
			a - ACK 1 x - => end488`,
		"PRACK and UPDATE": `a - INVITE 1 - - => -
			b 183 INVITE 1 x o => O offer:o
			a - PRACK 2 x p => P answer:p
			b 200 PRACK 2 x - => -
			a - UPDATE 3 x q => Q offer:q
			b 200 UPDATE 3 x r => R answer:r
			b 200 INVITE 1 x o => R
			a - ACK 1 x - => -`,
		"unusable answer in PRACK": `a - INVITE 1 - - => -
			b 183 INVITE 1 x o => O offer:o
			a - PRACK 2 x bad => end488`,
		"unusable early answer": `a - INVITE 1 - o => O offer:o
			b 183 INVITE 1 x bad => -
			b 200 INVITE 1 x p => P answer:p
			a - INVITE 2 x q => Q offer:q
			b 183 INVITE 2 x r => R answer:r
			b 183 INVITE 2 x bad => -
			b 200 INVITE 2 x - => -
			a - INVITE 3 x s => S offer:s
			b 183 INVITE 3 x bad => -
			b 200 INVITE 3 x - => end488`,
		"unusable early offer": `a - INVITE 1 - - => -
			b 183 INVITE 1 x bad => -
			b 200 INVITE 1 x o => O offer:o
			a - ACK 1 x p => P answer:p
			a - INVITE 2 x - => -
			b 183 INVITE 2 x bad => -
			b 200 INVITE 2 x - => end488`,
		"unusable answer of another fork": `a - INVITE 1 - o => O offer:o
			b 183 INVITE 1 x p => P answer:p
			b 183 INVITE 1 y bad => -
			b 200 INVITE 1 x - => - answer:p`,
		"repeats that answer nothing": answered + `a - UPDATE 2 x - => -
			b 200 UPDATE 2 x p => -
			a - PRACK 3 x - => -
			b 200 PRACK 3 x p => -`,
		"refused re-INVITE": answered + `b - INVITE 1 x q => Q offer:q
			a 488 INVITE 1 x r => withheld rollback
			b - ACK 1 x - => -
			a - UPDATE 2 x bad => 488
			a - INVITE 3 x - => -
			b 486 INVITE 3 x - => -`,
		"glare": answered + `a - UPDATE 2 x q => Q offer:q
			b - INVITE 2 x r => 491
			a 491 INVITE 2 x - => -
			a - UPDATE 3 x r => 500
			b 200 UPDATE 2 x s => S answer:s`,
		"forks": `a - INVITE 1 - o => O offer:o
			b 183 INVITE 1 x p => P answer:p
			b 183 INVITE 1 y q => Q answer:q
			b 183 INVITE 1 x p => P
			b 200 INVITE 1 x - => - answer:p
			b 200 INVITE 1 y q => withheld
			a - BYE 2 y - => -
			b - UPDATE 1 y r => 481
			b - UPDATE 1 x r => R offer:r`,
		"CANCEL": `a - INVITE 1 - o => O offer:o
			b 183 INVITE 1 x p => P answer:p
			a - CANCEL 1 - - => -
			b 200 CANCEL 1 x - => -
			b 487 INVITE 1 x p => withheld
			b 183 INVITE 1 x q => withheld`,
		"descriptions that negotiate nothing": answered + `a - INFO 2 x q => withheld
			b 200 INFO 2 x q => withheld
			a - BYE 3 x q => withheld`,
	} {
		t.Run(name, func(t *testing.T) { play(t, script) })
	}
}

func TestMultipart(t *testing.T) {
	const form = "--b\r\nContent-Type: application/isup\r\n\r\nisup\r\n--b\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--b--\r\n"
	v := New(new(diary)).Forward(Message{Method: "INVITE", ContentType: "multipart/mixed;boundary=b", Body: fmt.Appendf(nil, form, "o")})
	if string(v.Body) != fmt.Sprintf(form, "O") {
		t.Errorf("forwarded %q", v.Body)
	}
}

func TestForksAreBounded(t *testing.T) {
	script := "a - INVITE 1 - o => O offer:o\n"
	for fork := range MaxForks {
		script += fmt.Sprintf("b 180 INVITE 1 %d - => -\n", fork)
	}
	play(t, script+"b 183 INVITE 1 x p => withheld\nb 200 INVITE 1 x p => P answer:p")
}
