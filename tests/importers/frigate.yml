# A house, as its owner saved it over several versions of Frigate.
version: 0.16-0
mqtt:
  host: broker.example
  user: "{FRIGATE_MQTT_USER}"
  password: 0123456
  topic_prefix: frigate
detectors:
  coral: {type: edgetpu, device: usb}
detect:
  enabled: true
record:
  enabled: True
objects:
  track: [person, dog]
  filters:
    person: {min_score: 0.55, threshold: 0.7}
go2rtc:
  streams:
    drive:
      - rtsp://admin:p%40ss-drive@192.0.2.11:554/main#backchannel=0
      - "ffmpeg:drive#audio=opus"
    drive_sub: rtsp://admin:p%40ss-drive@192.0.2.11:554/sub
    porch: "ffmpeg:http://192.0.2.13/flv?app=bcs&user=admin&password=porch-word#video=copy"
    attic: wyze://192.0.2.14?enr=attic-word
cameras:
  Front_Door:
    <<: &small
      detect: {width: 1280, height: 720, fps: 5}
    ffmpeg:
      hwaccel_args: preset-vaapi
      inputs:
        - path: rtsp://viewer:{FRIGATE_RTSP_PASSWORD}@192.0.2.10:554/sub
          roles: [detect]
        - path: rtsp://viewer:{FRIGATE_RTSP_PASSWORD}@192.0.2.10:554/main
          roles: [record, audio]
    motion:
      mask: 0,0,400,0,400,40,0,40
    objects:
      mask:
        - 0,0,1280,0,1280,72,0,72
    zones:
      front_steps:
        coordinates: 320,720,320,360,960,360,960,720
        inertia: 3
  drive:
    <<: *small
    ffmpeg:
      inputs:
        - {path: "rtsp://127.0.0.1:8554/drive?video", roles: [record]}
        - {path: "rtsp://127.0.0.1:8554/drive_sub", roles: [detect]}
    objects:
      track: [person, car, license_plate]
      mask:
        sky: {coordinates: "0,0,1,0,1,0.1,0,0.1"}
        old: {coordinates: "0,0,1,0,1,0.5", enabled: false}
      filters:
        car: {mask: "0,0.5,0.2,0.5,0.2,1"}
    zones:
      no:
        coordinates: 0.1,0.504,0.9,0.5,1.000,1,0,1
        loitering_time: 20
        objects: [car]
  porch:
    ffmpeg:
      inputs:
        - path: rtsp://localhost:8554/porch
  attic:
    ffmpeg:
      inputs:
        - {path: "rtsp://127.0.0.1:8554/attic", roles: [detect]}
  shed:
    enabled: False
    ffmpeg:
      inputs:
        - {path: "rtsp://192.0.2.15/main", roles: [detect]}
