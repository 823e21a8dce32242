package forward

import (
	"reflect"
	"runtime"
	"strings"
	"testing"
)

// carrying is run with every pairing of address families; deciding, which the
// family does not change, with IPv4 and with IPv6 to IPv4.
var (
	carrying = []func(*bed){
		relaysRTPByTheExpectedPath,
		observesEveryShapeOfRTP,
		stampsArrivalNotDelivery,
		keepsOrderAcrossPaths,
		relaysRTCP,
		ignoresStrangers,
		followsNewAddress,
	}
	deciding = []func(*bed){
		convertsMultiplexing,
		sortsOtherProtocols,
		relaysOpaqueMedia,
		givesRTPBeforeRTCP,
		collectsUnfinishedBatches,
		authenticatesBeforeLatching,
		reencryptsInUserspace,
		survivesPanics,
		neverWaitsForHandler,
		closeEndsHandlerCalls,
		floodSparesOtherCalls,
		allocatesNothing,
		leaksNothing,
		zeroPeerIsShut,
		latchesBehindNAT,
		latchModes,
		latchesToAnUnnamedNAT,
		trustsNoUnnamedHostWithoutCause,
		keepsAnUnnamedNATForSRTPAndFax,
		ownsUpToRefusingASilentPeer,
		aRecalledSourceMayPause,
		exactAddressWins,
		mediaBeforeAnswer,
		handshakeBeforeMedia,
		oldStyleHold,
		refusesLoops,
		carriesASpiral,
		sendsRTCPThroughTheNAT,
		acceptsAnOfferedAddress,
		limitsAFlood,
		ownsUpToOverflow,
		ownsUpToOverflowByEitherPath,
		ownsUpToWhatItCannotSend,
		failsToSendWithoutAllocating,
		refusesForbiddenDestinations,
	}
)

func (s setup) run(t *testing.T, name string, lists ...[]func(*bed)) {
	t.Run(name, func(t *testing.T) {
		for _, list := range lists {
			for _, check := range list {
				t.Run(nameOf(check), func(t *testing.T) { check(s.start(t)) })
			}
		}
	})
}

func nameOf(function any) string {
	name := runtime.FuncForPC(reflect.ValueOf(function).Pointer()).Name()
	return name[strings.LastIndex(name, ".")+1:]
}

func TestLoopback(t *testing.T) {
	setup{network: loopback()}.run(t, "userspace", carrying, deciding)
}

func TestNamespaces(t *testing.T) {
	n := namespaces(t)
	for name, kernel := range map[string]bool{"userspace": false, "kernel": true} {
		setup{network: n, kernel: kernel}.run(t, name+"/4-4", carrying, deciding)
		setup{network: n.on(subnets6, subnets6), kernel: kernel}.run(t, name+"/6-6", carrying)
		setup{network: n.on(subnets6, subnets4), kernel: kernel}.run(t, name+"/6-4", carrying, deciding)
	}
}
