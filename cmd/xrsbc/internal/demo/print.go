package demo

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr"
)

func (b *bench) printIntroduction(w io.Writer) {
	fmt.Fprintf(w, `The SBC is running between two test phones:

   caller %s  <-->  SBC %s  <-->  callee %s

Placing %d SIP calls at once, each with %.0f seconds of G.711 both ways...
`, b.phones[access].Addr(), b.sbc.SIPAddrs()[0].Addr, b.phones[core].Addr(), len(scenarios), talkTime.Seconds())
}

func printNextSteps(w io.Writer) {
	fmt.Fprintf(w, `
Next:
   %[1]s demo --keep                  go on calling, and watch on the web page
   %[1]s serve --next-hop HOST:PORT   carry your own calls
`, command())
}

func (b *bench) printHowToLook(w io.Writer, id string) {
	fmt.Fprintf(w, `
The page starts with a day of SIMULATED history, in which the trunk "budget" turned bad %.0[5]f hours ago.
Those records, whose node is "simulated", are backdated copies of calls just made, and made-up refusals.
Calls from now on are real SIP and RTP between test phones, which add the loss and delay themselves.

Longer calls go on until you press Ctrl-C, which also deletes the records. In another terminal:
   %[1]s calls --data-dir %[2]s
   %[1]s calls show %[3]s --data-dir %[2]s
   %[1]s report --trunk budget --data-dir %[2]s

Watch them at http://%[4]s/#/?since=24h
The bad trunk is at http://%[4]s/#/trunks/budget?since=24h
`, command(), b.dataDir, id, b.sbc.HTTPAddr(), badFor.Hours())
}

// command is what the user types to run this program.
func command() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/xrsbc"
	}
	return os.Args[0]
}

func (o *outcome) print(w io.Writer, number int) {
	fmt.Fprintf(w, "\n%d. %s\n", number, o.title)
	rows := func(label string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(w, "   %-12s%s\n", label, report.Text(line))
			label = ""
		}
	}
	rows("Negotiated", o.caller.negotiated(), o.callee.negotiated())
	rows("Injected", o.caller.injected(), o.callee.injected())
	var streams []string
	for _, stream := range o.record.Streams {
		streams = append(streams, recorded(stream))
	}
	slices.SortFunc(streams, func(a, b string) int { return strings.Compare(b, a) }) // the caller first
	rows("Recorded", streams...)
	verdict := "A good call."
	if v := o.record.Verdict; v != nil {
		verdict = v.Summary
	}
	rows("Verdict", wrap(fmt.Sprintf("MOS %s. %s", mos(o.record.MOSLQ), verdict))...)
}

// wrap breaks a sentence into lines that fit beside a label.
func wrap(text string) []string {
	const width = 85
	var lines []string
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

func (e *end) negotiated() string {
	remote, _ := phone.ParseRemote(e.call.RemoteSDP) // the phone has already accepted it
	return fmt.Sprintf("%s asks for %s; is asked for %s", e.role, tokens(e.asked), tokens(remote.XR))
}

func tokens(line string) string {
	if _, list, _ := strings.Cut(line, ":"); list != "" {
		return list
	}
	return "nothing"
}

// injected describes the XR that reached the phone. No scenario has a phone send
// XR that the other asks for, so it is all the SBC's.
func (e *end) injected() string {
	var last string
	types := map[string]bool{}
	for _, packet := range e.media.Received().XR() {
		for _, block := range packet.Reports {
			b, _ := xr.FromPion(block) // pion has just read it
			types[cmp.Or(b.Type().Token(), "other blocks")] = true
			if m, _ := b.VoIPMetrics(); m.MOSLQ.Known {
				last = fmt.Sprintf(": %.0f%% lost, %.0f%% late, MOS %.1f", 100*m.LossRate, 100*m.DiscardRate, m.MOSLQ.Value)
			}
		}
	}
	if len(types) == 0 {
		return fmt.Sprintf("%s gets no XR", e.role)
	}
	return fmt.Sprintf("%s gets %s%s", e.role, strings.Join(slices.Sorted(maps.Keys(types)), " "), last)
}

func recorded(s record.Stream) string {
	m := s.Measured
	line := fmt.Sprintf("%s's audio: %d of %d lost", s.From, m.PacketsLost, m.PacketsExpected)
	if m.PacketsDiscarded != nil {
		line += fmt.Sprintf(", %d late", *m.PacketsDiscarded)
	}
	if m.JitterMS != nil {
		line += fmt.Sprintf(", jitter %.1f ms", m.JitterMS.Mean)
	}
	line += ", MOS " + mos(m.MOSLQ)
	if s.Onward != nil && s.Onward.PacketsLost > 0 {
		line += fmt.Sprintf("; %d lost after the SBC", s.Onward.PacketsLost)
	}
	if loss := s.Reported["voip-metrics"]["loss_rate_percent"]; loss != nil {
		line += fmt.Sprintf("; receiver's XR: %v%% lost", loss)
	}
	return line
}

func mos(score *float64) string {
	if score == nil {
		return "unknown"
	}
	return fmt.Sprintf("%.2f", *score)
}
