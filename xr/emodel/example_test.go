package emodel_test

import (
	"fmt"

	"github.com/xrsbc/xrsbc/xr/emodel"
)

// G.711 with packet loss concealment, on a clean path and with 2% of random loss.
func Example() {
	for _, lossPercent := range []float64{0, 2} {
		rating := emodel.Lookup("PCMU").Listening(lossPercent, 1)
		fmt.Printf("R %.1f, MOS %.1f\n", rating.R, rating.MOS)
	}
	// Output:
	// R 93.2, MOS 4.4
	// R 86.2, MOS 4.2
}
