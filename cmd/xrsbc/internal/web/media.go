package web

type mediaStatus struct {
	Forwarder      string   `json:"forwarder"`
	Reason         string   `json:"reason"`
	Interfaces     []string `json:"interfaces"`
	KernelFlows    int      `json:"kernel_flows"`
	UserspaceFlows int      `json:"userspace_flows"`
	Detours        []detour `json:"detours"`
}

type detour struct {
	Cause    string `json:"cause"`
	Flows    int    `json:"flows"`
	ByDesign bool   `json:"by_design"`
}

// media returns nil while no relay runs.
func (c *Config) media() *mediaStatus {
	if c.Forwarding == nil {
		return nil
	}
	f := c.Forwarding()
	if f == nil {
		return nil
	}
	status := &mediaStatus{f.Forwarder.String(), f.Reason, append([]string{}, f.Interfaces...), f.KernelFlows, f.UserspaceFlows, []detour{}}
	for _, d := range f.Detours {
		status.Detours = append(status.Detours, detour(d))
	}
	return status
}
