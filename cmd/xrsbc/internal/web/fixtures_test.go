package web

import (
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// goodCall returns a call of a minute that ended some minutes ago, with every field known.
func goodCall(callID, number string, minutesAgo int) *record.Call {
	ended := time.Now().Add(-time.Duration(minutesAgo) * time.Minute)
	c := record.New(ended.Add(-time.Minute), ended.Add(-time.Minute), ended)
	c.Node, c.CallID, c.From, c.To = "sbc-1", callID, "sip:+441632960001@caller.example", "sip:"+number+"@sbc.example"
	c.End = record.End{Reason: record.Bye, By: new(record.Caller), SIPStatus: new(200)}
	c.Dialled, c.Routed, c.Asserted, c.PostDialDelayMS = new(number), new("+44"+number), new("+441632960009"), new(int64(1250))
	c.End.Detail, c.End.Q850Cause = new("The caller hung up."), new(16)
	c.Attempts = []record.Attempt{
		{Trunk: "cheap", Target: "tcp://127.0.0.3:5060", DurationMS: 3, Detail: new("The INVITE to trunk cheap at tcp://127.0.0.3:5060 failed: the connection was refused.")},
		{Trunk: "core", Target: "udp://127.0.0.2:5060", SIPStatus: new(200), DurationMS: 4000},
	}
	c.MOSLQ, c.MOSCQ = new(4.4), new(4.3)
	scores := record.Scores{RFactor: new(93.0), RFactorCQ: new(90.0), MOSLQ: new(4.4), MOSCQ: new(4.3)}

	for i, role := range []record.Role{record.Caller, record.Callee} {
		leg := record.NewLeg(role)
		leg.Trunk, leg.CallID, leg.UserAgent = []string{"access", "core"}[i], []string{callID, callID + "-b"}[i], new("phone")
		leg.Signalling = &record.Signalling{Transport: "udp", Local: "127.0.0.1:5060", Remote: "127.0.0.2:5060"}
		leg.Media = []record.Media{{Media: "audio", Remote: new("127.0.0.2:4000"), Encryption: new("none"), RTCP: &record.Traffic{}}}
		if role == record.Caller {
			leg.Media[0].ICE = &record.Setup{State: "connected", Failures: 2, Cause: new("a check had the wrong password")}
		}
		leg.RTTMS = &record.Spread{Min: 10, Mean: 20, Max: 30}
		leg.XR.Requested, leg.XR.Injected = []string{"voip-metrics"}, []string{"voip-metrics"}
		c.Legs = append(c.Legs, leg)

		stream := record.Stream{
			From: role, Media: "audio", Codec: new("PCMA"), StartedAt: c.StartedAt, EndedAt: c.EndedAt,
			Measured: record.Measured{
				PacketsExpected: 3000, PacketsReceived: 3000, JitterMS: &record.MeanMax{Mean: 2, Max: 4},
				JitterBuffer: &record.JitterBuffer{}, Scores: scores, Model: &record.Model{Name: "G.107"},
			},
			Reported: map[string]map[string]any{"rr": {"packets_lost": 0.0, "jitter_ms": 3.0}},
			Onward:   &record.Onward{PacketsExpected: 3000, JitterMS: new(1.0), Scores: scores},
		}
		for offset := int64(0); offset < 60_000; offset += 5000 {
			stream.Timeline = append(stream.Timeline, record.Interval{
				OffsetMS: offset, DurationMS: 5000, PacketsExpected: 250, JitterMS: new(2.0), RTTMS: new(20.0), MOSLQ: new(4.4),
			})
		}
		c.Streams = append(c.Streams, stream)
	}
	return c
}

// lossyCall is from a version that made no findings. It lost a tenth of the caller's packets,
// and the caller broke its policy and sent no reports.
func lossyCall(callID, number string, minutesAgo int) *record.Call {
	c := goodCall(callID, number, minutesAgo)
	c.MOSLQ, c.Findings = new(3.1), nil
	c.Verdict = &record.Verdict{Leg: record.Caller, Direction: new(record.Inbound), Cause: record.Loss, Summary: "A tenth was lost."}
	c.MeasurementGaps = []record.Gap{{From: c.StartedAt, To: c.StartedAt.Add(time.Second)}}
	c.Legs[0].Trunk = "mobile"
	c.Legs[0].XR.Stripped = []string{"pkt-rcpt-times"}
	c.Legs[0].XR.Violations = []record.Violation{{Token: "pkt-rcpt-times", Rule: "deny", In: "sdp", Count: 2, Enforced: true}}
	c.Streams[0].Measured.PacketsLost, c.Streams[0].Measured.MOSLQ = 300, new(3.1)
	c.Streams[0].Reported["rr"]["packets_lost"] = 301.0
	c.Streams[1].Reported, c.Streams[1].Onward = nil, nil
	return c
}

// troubledCall has findings on every path but one, and no packet from the callee.
func troubledCall() *record.Call {
	c := goodCall("troubled", "4001", 5)
	in, out := new(record.Inbound), new(record.Outbound)
	c.MOSLQ, c.MOSCQ, c.Streams = new(1.0), new(1.0), c.Streams[:1]
	c.Findings = []record.Finding{
		{Leg: record.Callee, Direction: in, Cause: record.NoMedia, DurationMS: 60_000, Basis: record.BasisMeasured, Summary: "Nothing came."},
		{Leg: record.Callee, Direction: out, Cause: record.BurstLoss, StartMS: 15_000, DurationMS: 5000, Basis: record.BasisReported, Summary: "Half was lost."},
		{Leg: record.Caller, Cause: record.Delay, DurationMS: 60_000, Basis: record.BasisMeasured, Summary: "It was slow."},
		{Leg: record.Caller, Direction: in, Cause: record.SenderSilent, StartMS: 40_000, DurationMS: 9000, Basis: record.BasisMeasured, Summary: "It chose to."},
	}
	c.Verdict = &record.Verdict{Leg: record.Callee, Direction: in, Cause: record.NoMedia, Summary: "Nothing came."}
	s := &c.Streams[0]
	s.Measured.Model = &record.Model{Name: "G.107.1", Constants: "Opus at 32 kbit/s", Fitted: true}
	s.Reported["rr"] = map[string]any{"packets_lost": 125.0, "jitter_ms": 800.0, "not_believed": []any{"jitter", "round_trip"}}
	s.Onward.PacketsLost, s.Onward.JitterMS, s.Onward.MOSLQ = 125, nil, new(4.1)
	for i := range s.Timeline {
		s.Timeline[i].OnwardLossPercent = new(0.0)
	}
	s.Timeline[3].OnwardLossPercent = new(50.0)
	return c
}

// refusedCall was never routed, so all that can be unknown is.
func refusedCall(callID, number string, minutesAgo int) *record.Call {
	ended := time.Now().Add(-time.Duration(minutesAgo) * time.Minute)
	c := record.New(ended, time.Time{}, ended)
	c.Node, c.CallID, c.From, c.To = "sbc-1", callID, "tel:+441632960002", "sip:"+number+"@sbc.example"
	c.End = record.End{Reason: record.Rejected, By: new(record.SBC), SIPStatus: new(404), Detail: new("No route matches the number.")}
	c.Legs = []record.Leg{record.NewLeg(record.Caller)}
	c.Legs[0].Trunk, c.Legs[0].CallID = "access", callID
	return c
}

// someCalls are in the order in which they ended.
func someCalls() []*record.Call {
	return []*record.Call{goodCall("old", "1001", 300), goodCall("good", "1002", 30), lossyCall("lossy", "2001", 20), refusedCall("refused", "999", 10)}
}

func someLiveCalls() []*record.Call {
	calls := []*record.Call{lossyCall("second", "3002", 0), goodCall("first", "3001", 0)}
	for _, c := range calls {
		c.End = record.End{}
	}
	return calls
}
