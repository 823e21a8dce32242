package sdpxr

var TokenSize = Token.size
