package demo

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// A scenario is one call: its two phones, and the paths between them and the SBC.
type scenario struct {
	title          string
	caller, callee phone.MediaConfig
}

const (
	asksForScores = "a=rtcp-xr:voip-metrics"
	asksForMore   = "a=rtcp-xr:rcvr-rtt=all stat-summary voip-metrics"
)

// phoneBlocks are those that a phone which speaks XR sends.
var phoneBlocks = []rtcp.BlockTypeType{rtcp.ReceiverReferenceTimeReportBlockType, rtcp.DLRRReportBlockType, rtcp.VoIPMetricsReportBlockType}

var scenarios = []scenario{
	{
		title:  "A clean call",
		caller: phone.MediaConfig{XR: asksForScores},
		callee: phone.MediaConfig{XR: asksForScores},
	},
	{
		title:  "Burst loss from the caller to the SBC",
		caller: phone.MediaConfig{XR: asksForScores, Sending: phone.Impairment{Seed: 1, Loss: 0.1, Burst: 4}},
		callee: phone.MediaConfig{XR: asksForScores},
	},
	{
		title:  "Jitter from the callee to the SBC",
		caller: phone.MediaConfig{XR: asksForScores},
		callee: phone.MediaConfig{XR: asksForScores, Sending: phone.Impairment{Seed: 1, Jitter: 150 * time.Millisecond}},
	},
	{
		title:  "A caller that speaks XR, and a callee that has never heard of it",
		caller: phone.MediaConfig{XR: asksForMore, Blocks: phoneBlocks},
	},
	{
		title:  "Loss that only the callee can see, and of which the caller is told",
		caller: phone.MediaConfig{XR: asksForScores},
		callee: phone.MediaConfig{Receiving: phone.Impairment{Seed: 1, Loss: 0.08}},
	},
}
